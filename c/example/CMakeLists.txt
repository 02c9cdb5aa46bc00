cmake_minimum_required(VERSION 3.16)
project(worker_pool LANGUAGES CXX)

option(STATIC_NUMAQ "Link libnumaq.a in place of the shared library" OFF)

find_package(numaq 0.1 REQUIRED)

add_executable(worker_pool worker_pool.cpp)
target_compile_features(worker_pool PRIVATE cxx_std_17)
if(STATIC_NUMAQ)
    target_link_libraries(worker_pool PRIVATE numaq::static)
else()
    target_link_libraries(worker_pool PRIVATE numaq::numaq)
endif()
