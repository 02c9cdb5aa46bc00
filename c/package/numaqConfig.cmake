# Gives numaq::numaq, which is the shared library, and numaq::static. The installed tree may be moved.
include(CMakeFindDependencyMacro)
find_dependency(Threads)

if(NOT TARGET numaq::numaq)
    get_filename_component(_numaq_lib "${CMAKE_CURRENT_LIST_DIR}/../.." REALPATH)
    get_filename_component(_numaq_include "${_numaq_lib}/@LIB_TO_INCLUDE@" ABSOLUTE)

    add_library(numaq::numaq SHARED IMPORTED)
    set_target_properties(numaq::numaq PROPERTIES
        IMPORTED_LOCATION "${_numaq_lib}/libnumaq.so.@VERSION@"
        IMPORTED_SONAME "@SONAME@"
        INTERFACE_INCLUDE_DIRECTORIES "${_numaq_include}"
        INTERFACE_LINK_LIBRARIES Threads::Threads)

    add_library(numaq::static STATIC IMPORTED)
    set_target_properties(numaq::static PROPERTIES
        IMPORTED_LOCATION "${_numaq_lib}/libnumaq.a"
        INTERFACE_INCLUDE_DIRECTORIES "${_numaq_include}"
        INTERFACE_LINK_LIBRARIES "Threads::Threads;m;${CMAKE_DL_LIBS}")

    # numaq.hpp needs C++17. A project in C alone could not be asked for that.
    if(CMAKE_CXX_COMPILER_LOADED)
        set_property(TARGET numaq::numaq numaq::static PROPERTY INTERFACE_COMPILE_FEATURES cxx_std_17)
    endif()
    unset(_numaq_lib)
    unset(_numaq_include)
endif()
